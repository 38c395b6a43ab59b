import { Injectable, UnauthorizedException, createParamDecorator } from '@nestjs/common';
import type { CanActivate, ExecutionContext } from '@nestjs/common';
import type { IncomingMessage } from 'node:http';

type SignedIn = IncomingMessage & { user: { id: string } };

/** Takes `Authorization: Bearer <name>` at its word. A deployment puts its own sign-in here. */
@Injectable()
export class CustomerGuard implements CanActivate {
  canActivate(context: ExecutionContext): boolean {
    const request = context.switchToHttp().getRequest<SignedIn>();
    const id = /^Bearer (\w{1,50})$/.exec(request.headers.authorization ?? '')?.[1];
    if (!id) throw new UnauthorizedException('Send "Authorization: Bearer <your name>"');
    request.user = { id };
    return true;
  }
}

export const customerOf = (context: ExecutionContext): string =>
  context.switchToHttp().getRequest<SignedIn>().user.id;

export const Customer = createParamDecorator((_: unknown, context) => customerOf(context));
